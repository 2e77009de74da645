  /**
   * Values from standard coordinates z, through a normal approximation of their posterior.
   * Where data are rich this is the centred form, and where they are absent the non-centred.
   * The approximation affects only speed, provided that -sum(log(precision)) / 2 joins the target.
   *
   * @param z coordinates that the sampler moves
   * @param weighted_sum sum of the guesses at each value, each times its precision
   * @param precision sum of those precisions
   */
  vector partly_centred(vector z, vector weighted_sum, vector precision) {
    return (weighted_sum + z .* sqrt(precision)) ./ precision;
  }
