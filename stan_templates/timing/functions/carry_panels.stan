/**
 * As carry_back, for every cohort of tags at once: a matrix product for each panel of releases.
 *
 * @param kernel rows by lags
 * @param value for each cell: rows within cohorts within panels
 * @param panel_rows the rows of each panel in turn
 * @param band the cell of a panel's kernel for each pair of rows; one past the last stands for 0
 * @param height rows in a panel
 * @param width cohorts in a panel
 */
vector carry_panels(matrix kernel, vector value, array[] int panel_rows, array[] int band,
                    int height, int width) {
  vector[rows(value)] carried;
  for (k in 1:(size(panel_rows) %/% height)) {
    int first = (k - 1) * height * width + 1;
    int last = k * height * width;
    matrix[height, cols(kernel)] own = kernel[panel_rows[((k - 1) * height + 1):(k * height)], :];
    carried[first:last] = to_vector(to_matrix(append_row(to_vector(own), 0)[band], height, height)
                                    * to_matrix(value[first:last], height, width));
  }
  return carried;
}
