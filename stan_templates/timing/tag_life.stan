{% from "timing/macros.stan" import predictor %}
// Tag life. Failure is permanent, so it enters once for each animal and not once for each reach.
{% for lot in tags.lots %}
{% set k = lot.suffix %}
vector[rows(tag{{ k }}_offset)] tag{{ k }} = exp({{ predictor("tag" ~ k) if tags.fitted else "tag_offset" }});
vector[rows(ages{{ k }})] works_at{{ k }} = tag_works({% if tags.curve == "gamma" %}log_age_nodes{{ k }}, log_age_weights{{ k }}, piece_of_age{{ k }}{% else %}ages{{ k }}{% endif %}, tag{{ k }});
{% if tags.fitted %}
target += sum(tag_fails(failed_at{{ k }}, tag{{ k }}));
{% endif %}
{% if lot.censored %}
target += sum(log(works_at{{ k }}[censored_age{{ k }}]));
{% endif %}
{% endfor %}
vector[{{ n_cells }}] working = {{ tags["all"] }}[age_of_cell];
target += dot_product(working_count, log(working[working_cell]));
