{% extends "timing/base.stan" %}
{% from "timing/macros.stan" import predictor %}

{% block about %}
Movement between states in continuous time.
// The matrix exponential allows for any number of unseen moves between two readings.
{%- endblock %}

{% block likelihood %}
{% set size = n_states * n_states %}
// A column for each distinct pair of a gap between readings and a set of covariates.
matrix[{{ moves | length }}, {{ n_kinds }}] expected_moves;
{% for start, stop in moves %}
// {{ start | comment }} -> {{ stop | comment }}
expected_moves[{{ loop.index }}] = (gap .* exp({{ predictor("rate_%d" | format(loop.index)) }})[rate_{{ loop.index }}_row])';
{% endfor %}
matrix[{{ size }}, {{ n_kinds }}] generators = incidence * expected_moves;
vector[{{ size * n_kinds }}] chances;
for (k in 1:{{ n_kinds }}) {
  chances[({{ size }} * (k - 1) + 1):({{ size }} * k)]
    = to_vector(matrix_exp(to_matrix(generators[:, k], {{ n_states }}, {{ n_states }})));
}
target += dot_product(readings, log(chances[cell]));
{% endblock %}
