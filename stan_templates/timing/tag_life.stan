{% from "timing/macros.stan" import predictor %}
// Tag life. Failure is permanent, so it enters once for each animal and not once for each reach.
vector[rows(tag_offset)] tag = exp({{ predictor("tag") if tags.fitted else "tag_offset" }});
vector[rows(ages)] works_at = tag_works({{ "log_age_nodes, log_age_weights, piece_of_age" if tags.curve == "gamma" else "ages" }}, tag);
vector[{{ n_cells }}] working = works_at[age_of_cell];
target += dot_product(working_count, log(working[working_cell]));
{% if tags.fitted %}
target += sum(tag_fails(failed_at, tag));
{% endif %}
{% if tags.censored %}
target += sum(log(works_at[censored_age]));
{% endif %}
