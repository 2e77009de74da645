  /**
   * Log density, up to a constant, of a standard deviation whose precision is Gamma(shape, rate).
   */
  real gamma_precision_lpdf(real sigma, real shape, real rate) {
    return -(2 * shape + 1) * log(sigma) - rate * inv_square(sigma);
  }
