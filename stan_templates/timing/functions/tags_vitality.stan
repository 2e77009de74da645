/**
 * The chance that a tag works at each age, on the 2009 vitality curve. tag: r, s, k, u.
 * Its second term is a huge exponential times a tiny normal tail, so it is written with Mills's
 * ratio, as a continued fraction.
 */
vector tag_works(data vector age, vector tag) {
  vector[rows(age)] width = sqrt(square(tag[4]) + square(tag[2]) * age);
  vector[rows(age)] left = (1 - tag[1] * age) ./ width;
  vector[rows(age)] z = (1 + tag[1] * age + 2 * tag[1] * square(tag[4] / tag[2])) ./ width;
  vector[rows(age)] fraction = z;
  for (k in 1:40) {
    fraction = z + (41.0 - k) ./ fraction;
  }
  return exp(-tag[3] * age)
         .* (0.5 * erfc(-left / sqrt2()) - exp(-0.5 * square(left)) ./ fraction / sqrt(2 * pi()));
}

/** The log density of failing at each age: by accident, or by wear. */
vector tag_fails(data vector age, vector tag) {
  vector[rows(age)] variance_at = square(tag[4]) + square(tag[2]) * age;
  vector[rows(age)] worn = exp(-tag[3] * age - 0.5 * square(1 - tag[1] * age) ./ variance_at
                               - 1.5 * log(variance_at));
  return log(tag[3] * tag_works(age, tag)
             + worn * ((square(tag[4]) * tag[1] + square(tag[2])) / sqrt(2 * pi())));
}
