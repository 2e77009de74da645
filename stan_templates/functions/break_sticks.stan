/**
 * Route shares at forks of one width, from each route's share of the animals that are left.
 *
 * Independent Beta(a[k], a[k+1] + ... + a[width]) sticks give Dirichlet(a) shares.
 *
 * @param stick the first route's stick at every fork, then the second's, and so on
 * @param mass  what each fork's free routes add up to: 1, less any fixed shares
 * @param width the number of free routes
 * @return the first route's share at every fork, then the second's, and so on
 */
vector break_sticks(vector stick, vector mass, int width) {
  int n = rows(mass);
  vector[n * width] share;
  vector[n] left = mass;
  for (k in 1:(width - 1)) {
    vector[n] taken = left .* stick[((k - 1) * n + 1):(k * n)];
    share[((k - 1) * n + 1):(k * n)] = taken;
    left = left - taken;
  }
  share[((width - 1) * n + 1):(width * n)] = left;
  return share;
}
