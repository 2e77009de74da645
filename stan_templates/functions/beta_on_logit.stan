/**
 * The log density, up to a constant, of x where inv_logit(x) is Beta(a, b).
 *
 * @param x logits
 * @param a the first shape of each
 * @param b the second shape of each
 * @return the sum of the log densities
 */
real beta_on_logit(vector x, vector a, vector b) {
  return dot_product(a, x) - dot_product(a + b, log1p_exp(x));
}
