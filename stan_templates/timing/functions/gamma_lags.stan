/**
 * The chance that a gamma journey spans each whole number of bins, by quadrature of its density.
 *
 * @param location log mean in bins, for each row
 * @param spread coefficient of variation, for each row
 * @param nodes times in bins
 * @param rule the weight of each node for each lag
 * @return rows by lags
 */
matrix gamma_lags(vector location, vector spread, data vector nodes, data matrix rule) {
  vector[rows(location)] shape = inv_square(spread);
  vector[rows(location)] log_rate = log(shape) - location;
  return exp(rep_matrix(shape .* log_rate - lgamma(shape), rows(nodes))
             + (shape - 1) * log(nodes')
             - exp(log_rate) * nodes') * rule;
}
