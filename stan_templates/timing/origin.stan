{% from "timing/macros.stan" import predictor %}
{% set o = origin.id %}
{% set n = origin.n_rows %}
{% set passing = origin.phase is none %}
// {{ "Passing" if passing else "Released at" }} {{ origin.site | comment }}{{ "" if passing else ", %.2f of the way through a row" | format(origin.phase) }}.
{% for leg in origin.legs %}
{% set family_data = "_nodes, " ~ leg.id ~ "_rule" if leg.family == "gamma" else "_cuts, " ~ leg.id ~ "_side" %}
vector[size({{ leg.id }}_row)] {{ leg.id }}_location = ({{ predictor(leg.id) }})[{{ leg.id }}_row] + log({{ bins_a_day }});
vector[size({{ leg.id }}_row)] {{ leg.id }}_spread = exp({{ predictor(leg.id ~ "_spread") }})[{{ leg.id }}_spread_row];
matrix[{{ n }}, {{ leg.n_lags }}] {{ leg.id }}  // {{ leg.name | comment }}, by row of entry and lag
  = {{ leg.family }}_lags{{ "" if passing or leg.family == "gamma" else "_from" }}({{ leg.id }}_location, {{ leg.id }}_spread, {{ leg.id }}{{ family_data }}){{ "" if leg.has_own_rows else "[%s_kind, :]" | format(leg.id) }}
{%- if not leg.is_certain %}

    .* rep_matrix(enter_{{ leg.reach }}[{{ o }}_rows], {{ leg.n_lags }})
{%- endif %}
{%- if leg.has_hazard %}

    .* exp(rep_matrix(exposure_{{ leg.reach }}[{{ o }}_rows], {{ leg.n_lags }})
           - to_matrix(exposure_{{ leg.reach }}[{{ o }}_ahead[1:{{ n * leg.n_lags }}]], {{ n }}, {{ leg.n_lags }}))
{%- endif %};
{% if leg.has_terms or (tags and passing) %}
vector[{{ n * leg.n_lags + 1 }}] {{ leg.id }}_cells = append_row(0, to_vector({{ leg.id }}));
{% endif %}
{% endfor %}
{% if origin.n_entries %}
vector[{{ origin.n_entries }}] {{ o }}_arrives
{% for leg in origin.legs if leg.has_terms %}
{% set cells = leg.id ~ "_cells" %}
  {{ "=" if loop.first else "+" }} {% if leg.n_sums %}append_row({{ cells }},
               sum_terms({{ leg.id }}, onward_{{ leg.below }}, {{ leg.id }}_cell, {{ leg.id }}_onward,
                         {{ leg.id }}_fours, {{ leg.n_sums }})){% else %}{{ cells }}{% endif %}[{{ leg.id }}_source]{{ ";" if loop.last else "" }}
{% else %}
  = rep_vector(0, {{ origin.n_entries }});
{% endfor %}
{% endif %}
{% if origin.has_segments %}
target += dot_product({{ o }}_moved, log({{ o }}_arrives[{{ o }}_segment]));
{% endif %}
{% if passing or origin.n_endings %}
{% set size = n if not tags else tags.size if passing else origin.n_endings %}
vector[{{ size }}] {{ o }}_heard
{% for leg in origin.legs %}
  {{ "=" if loop.first else "+" }}
{%- if not tags %} carry_back({{ leg.id }}, heard_from_{{ leg.below }}, {{ o }}_ahead)
{%- elif passing %} carry_panels({{ leg.id }}_cells, heard_from_{{ leg.below }}, {{ leg.id }}_band, {{ tags.height }}, {{ tags.width }})
{%- else %} carry_back({{ leg.id }}[{{ o }}_ending_row, :], heard_from_{{ leg.below }}, {{ o }}_ending_ahead)
{%- endif %}{{ ";" if loop.last else "" }}
{% else %}
  = rep_vector(0, {{ size }});
{% endfor %}
{% endif %}
{% if passing %}
vector[{{ tags.size if tags else n }}] {{ o }}_unheard = {{ "working" if tags else "1" }} - {{ o }}_heard;
{% endif %}
{% if origin.n_endings and passing %}
target += dot_product({{ o }}_ended, log({{ o }}_unheard[{{ o }}_ending_{{ "cell" if tags else "row" }}]));
{% elif origin.n_endings and tags %}
target += dot_product({{ o }}_ended, log(working[{{ o }}_ending_cell] - {{ o }}_heard));
{% elif origin.n_endings %}
target += dot_product({{ o }}_ended, log1m({{ o }}_heard[{{ o }}_ending_row]));
{% endif %}
{% if origin.is_passed %}
{% set v = origin.site_id %}
{% if tags %}
vector[{{ tags.size }}] heard_from_{{ v }} = working - missed_{{ v }}[row_of_cell] .* {{ o }}_unheard;
{% else %}
vector[{{ n }}] heard_from_{{ v }} = 1 - missed_{{ v }} .* {{ o }}_unheard;
{% endif %}
{% if origin.n_entries %}
vector[{{ origin.n_entries + 1 }}] onward_{{ v }} = append_row(0, missed_{{ v }}[{{ o }}_start] .* {{ o }}_arrives);
{% endif %}
{% endif %}
