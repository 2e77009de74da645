/**
 * For each row of a kernel, the sum over lags of the kernel times a value on arrival.
 *
 * @param kernel rows by lags
 * @param value for each place of arrival
 * @param ahead the place reached from each row after each lag; one past the last stands for 0
 */
vector carry_back(matrix kernel, vector value, array[] int ahead) {
  int n = rows(kernel);
  int lags = cols(kernel);
  return (kernel .* to_matrix(append_row(value, 0)[ahead[1:(n * lags)]], n, lags))
         * rep_vector(1, lags);
}
