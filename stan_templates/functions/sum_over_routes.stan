/**
 * Solve x[u] = first[u] + sum over edges u->v of weight(u, v) * x[v] on an acyclic graph.
 *
 * Sums are numbered from the end of the graph backward, so one pass is enough and no route is
 * ever listed. Each step adds one edge to each of a run of sums.
 *
 * @param first  each sum's constant term
 * @param weight each edge's weight, in the order of the steps
 * @param next   for each edge, the sum at its far end
 * @param step   for each step: its first and last sum, then its first and last edge
 * @return x
 */
vector sum_over_routes(vector first, vector weight, array[] int next, array[,] int step) {
  vector[rows(first)] x = first;
  for (s in 1:size(step)) {
    x[step[s, 1]:step[s, 2]] = x[step[s, 1]:step[s, 2]]
      + weight[step[s, 3]:step[s, 4]] .* x[next[step[s, 3]:step[s, 4]]];
  }
  return x;
}
