{# A linear predictor on its distinct rows. #}
{% macro predictor(name) -%}
{{ name }}_offset + {{ name }}_design * coefficient[{{ name }}_at]
{%- endmacro %}
