/**
 * Sums of products of unequal length: terms are added in fours, and then each entry's fours.
 *
 * @param kernel a reach's chances, rows by lags
 * @param onward 0 for padding, then the chances of passing the reach's end unseen and arriving
 *   further on
 * @param cell the cell of the kernel in each term
 * @param which the element of onward in each term
 * @param fours the fours of each entry, counted from 2 and padded with 1
 * @param n the number of entries
 */
vector sum_terms(matrix kernel, vector onward, array[] int cell, array[] int which,
                 array[] int fours, int n) {
  int m = size(cell) %/% 4;
  vector[4 * m] terms = to_vector(kernel)[cell] .* onward[which];
  vector[m + 1] sums = append_row(0, terms[1:m] + terms[(m + 1):(2 * m)]
                                     + terms[(2 * m + 1):(3 * m)] + terms[(3 * m + 1):(4 * m)]);
  return to_matrix(sums[fours], n, size(fours) %/% n) * rep_vector(1, size(fours) %/% n);
}
