/**
 * Solve x = b + W x on a graph with loops, by steps that branchstan has put in order.
 *
 * Sites are taken out one at a time, joining those that lead to each with those that it leads to.
 * A step adds one way to a sum, total + left * right, or allows for any number of returns, each
 * with the chance right: left / (1 - right). Repeated records at a site are one visit, so the last
 * steps divide Q(u, w) and chi(u) by 1 - Q(u, u).
 *
 * @param start the inputs, followed by room for the results
 * @param total for each result, the position of an operand; so too left and right
 * @param step  for each step: its first and last result, its first and last operand, and
 *              1 to add or 2 to allow for returns
 * @return the inputs and results
 */
vector sum_over_loops(vector start, array[] int total, array[] int left, array[] int right,
                      array[,] int step) {
  vector[rows(start)] x = start;
  for (s in 1:size(step)) {
    if (step[s, 5] == 1) {
      x[step[s, 1]:step[s, 2]] = x[total[step[s, 3]:step[s, 4]]]
        + x[left[step[s, 3]:step[s, 4]]] .* x[right[step[s, 3]:step[s, 4]]];
    } else {
      x[step[s, 1]:step[s, 2]] = x[left[step[s, 3]:step[s, 4]]]
        ./ (1 - x[right[step[s, 3]:step[s, 4]]]);
    }
  }
  return x;
}
