/**
 * For each row, a Chebyshev series at its own point, by Clenshaw's recurrence.
 *
 * @param series rows by two or more coefficients
 * @param x points from -1 to 1
 */
vector chebyshev(matrix series, vector x) {
  int n = cols(series);
  vector[rows(x)] twice = 2 * x;
  vector[rows(x)] next = rep_vector(0, rows(x));
  vector[rows(x)] total = series[:, n];
  for (k in 1:(n - 2)) {
    vector[rows(x)] sum_so_far = series[:, n - k] + twice .* total - next;
    next = total;
    total = sum_so_far;
  }
  return series[:, 1] + x .* total - next;
}
