/**
 * The log density, up to a constant, of a mixture of two normals: each reach is like the others,
 * or with a small chance stands apart, as a deadly reach does.
 *
 * @param x       logit survivals
 * @param centre  the centre of each one's pool
 * @param spread  the sd within a pool
 * @param chance  the chance of standing apart
 * @param mean_apart the mean of a reach that stands apart
 * @param sd_apart   and its sd
 * @return the sum of the log densities
 */
real pooled_or_apart(vector x, vector centre, real spread, real chance, real mean_apart,
                     real sd_apart) {
  return sum(log((1 - chance) / spread * exp(square(x - centre) / (-2 * square(spread)))
                 + chance / sd_apart * exp(square(x - mean_apart) / (-2 * square(sd_apart)))));
}
