/**
 * As carry_back, for every cohort of tags at once: a matrix product for each panel of releases.
 *
 * @param cells 0, and then the cells of a kernel
 * @param value for each row within each cohort within each panel
 * @param band for each panel in turn, the element of cells for each pair of its rows
 * @param height rows in a panel
 * @param width cohorts in a panel
 */
vector carry_panels(vector cells, vector value, array[] int band, int height, int width) {
  vector[rows(value)] carried;
  for (k in 1:(rows(value) %/% (height * width))) {
    int first = (k - 1) * height * width + 1;
    int last = k * height * width;
    carried[first:last] = to_vector(
      to_matrix(cells[band[((k - 1) * height * height + 1):(k * height * height)]], height, height)
      * to_matrix(value[first:last], height, width));
  }
  return carried;
}
