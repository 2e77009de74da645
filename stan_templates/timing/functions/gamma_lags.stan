/**
 * The chance that a gamma journey spans a whole number of bins, by quadrature of its density.
 *
 * @param location log mean in bins, for each distribution
 * @param spread coefficient of variation, for each distribution
 * @param kind the distribution of each node
 * @param nodes times in bins
 * @param node the node of each term
 * @param weight the weight of each term
 * @param fours as for sum_terms
 * @param n the number of chances wanted
 */
vector gamma_lags(vector location, vector spread, data array[] int kind, data vector nodes,
                  data array[] int node, data vector weight, data array[] int fours, int n) {
  vector[rows(spread)] shape = inv_square(spread);
  vector[rows(spread)] log_rate = log(shape) - location;
  vector[rows(nodes)] density = exp((shape .* log_rate - lgamma(shape))[kind]
                                    + (shape - 1)[kind] .* log(nodes) - exp(log_rate)[kind] .* nodes);
  vector[size(node)] terms = density[node] .* weight;
  return sum_terms(terms, fours, n);
}
