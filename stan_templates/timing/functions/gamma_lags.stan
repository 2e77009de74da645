/**
 * The chance that a gamma journey spans each whole number of bins, by quadrature of its density.
 *
 * @param location log mean in bins, for each row
 * @param spread coefficient of variation
 * @param nodes times in bins
 * @param rule the weight of each node for each lag
 * @return rows by lags
 */
matrix gamma_lags(vector location, real spread, data vector nodes, data matrix rule) {
  real shape = inv_square(spread);
  vector[rows(location)] log_rate = log(shape) - location;
  return exp(rep_matrix(shape * log_rate - lgamma(shape), rows(nodes))
             + rep_matrix((shape - 1) * log(nodes'), rows(location))
             - exp(log_rate) * nodes') * rule;
}
