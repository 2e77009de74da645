/** The chance that a tag works at each age. tag: shape, scale. */
vector tag_works(data vector age, vector tag) {
  return inv_logit(-tag[1] * log(age / tag[2]));
}

/** The log density of failing at each age. */
vector tag_fails(data vector age, vector tag) {
  vector[rows(age)] z = tag[1] * log(age / tag[2]);
  return log(tag[1]) - log(age) + z - 2 * log1p_exp(z);
}
