{% if xyce %}
{% set faults = ["(quantile < %.8g)" | format(0.999 * least), "(quantile > 0.5001)", "(abs(abs(start) - 1) > 1e-6)"] %}
{% if range %}
{% set faults = faults + ["(temper + 273.15 < %.8g)" | format(range.coldest), "(temper + 273.15 > %.8g)" | format(range.hottest)] %}
{% endif %}
* This file is in the dialect of Xyce. It follows Xyce's source, and has not been run in Xyce.
* A quantile or a temperature outside the covered range, or a start other than 1 or -1, gives this
* resistor a negative multiplier, which Xyce refuses as it sets the circuit up. It also adds 1000 to
* V(m), for a value that changes later.
Routside_the_covered_range outside 0 1k m={({{ faults | join(" || ") }}) ? -1 : 1}
Boutside outside 0 V={({{ faults | join(" || ") }}) ? 1000 : 0}
{% if range %}
* This is the temperature, from -1 to 1 over the covered range.
Bwarm warm 0 V={(temper + 273.15 - {{ range.middle | g }})/{{ range.half | g }}}
{% endif %}
{% else %}
* This file is in the dialect of ngspice. For Xyce, export with --format xyce.
* A quantile outside the covered range, or a start other than 1 or -1, makes this no number, which
* stops the simulator.
.param covered={0*ln(quantile/{{ least | g }} - 0.999) + 0*ln(0.5001 - quantile) + 0*ln(1e-6 - abs(abs(start) - 1))}
{% if range %}
* This is the temperature, from -1 to 1 over the covered range. Outside that, the root is no number.
Bwarm warm 0 V={(temper + 273.15 - {{ range.middle | g }})/{{ range.half | g }} + 1e-30*sqrt((temper + 273.15 - {{ range.coldest | g }})*({{ range.hottest | g }} - 273.15 - temper))}
{% endif %}
{% endif %}
