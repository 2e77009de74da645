/**
 * Sums of unequal length: terms are added in fours, and then each sum's fours.
 *
 * @param terms the first of every four, then the second of every four, and so on
 * @param fours the fours of each sum, counted from 2 and padded with 1
 * @param n the number of sums
 */
vector sum_terms(vector terms, data array[] int fours, int n) {
  int m = rows(terms) %/% 4;
  vector[m + 1] sums = append_row(0, terms[1:m] + terms[(m + 1):(2 * m)]
                                     + terms[(2 * m + 1):(3 * m)] + terms[(3 * m + 1):(4 * m)]);
  return to_matrix(sums[fours], n, size(fours) %/% n) * rep_vector(1, size(fours) %/% n);
}
