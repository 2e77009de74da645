/**
 * The chance that a tag works at each age. tag: shape, mean. The density of log age is summed
 * from the oldest down, since the gradient of gamma_q overflows for shapes that real tags have.
 *
 * @param nodes log ages, four in each piece
 * @param weights their quadrature weights
 * @param piece for each age, the number of pieces above it
 */
vector tag_works(data matrix nodes, data matrix weights, array[] int piece, vector tag) {
  matrix[rows(nodes), 4] z = nodes - log(tag[2]);
  vector[rows(nodes)] above = cumulative_sum(
    (weights .* exp(tag[1] * (z - exp(z) + 1))) * rep_vector(1, 4));
  return above[piece] / above[rows(nodes)];
}

/** The log density of failing at each age. */
vector tag_fails(data vector age, vector tag) {
  vector[rows(age)] x = age * (tag[1] / tag[2]);
  return tag[1] * log(x) - x - log(age) - lgamma(tag[1]);
}
