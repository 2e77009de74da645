/**
 * Scale the weights of a fork's routes so that they add up to its mass: a multinomial logit.
 *
 * @param weight the first route's weight in every class of animals, then the second's, and so on
 * @param mass   what the free routes add up to in each class
 * @param width  the number of free routes
 * @return the shares, in the order of the weights
 */
vector rescale_shares(vector weight, vector mass, int width) {
  int n = rows(mass);
  vector[n] total = weight[1:n];
  vector[n * width] share;
  for (k in 2:width) {
    total = total + weight[((k - 1) * n + 1):(k * n)];
  }
  total = total ./ mass;
  for (k in 1:width) {
    share[((k - 1) * n + 1):(k * n)] = weight[((k - 1) * n + 1):(k * n)] ./ total;
  }
  return share;
}
