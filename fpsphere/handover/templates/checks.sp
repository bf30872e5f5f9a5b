* A quantile outside the covered range, or a start other than 1 or -1, makes this no number, which
* stops the simulator.
.param covered={0*ln(quantile/{{ least | g }} - 0.999) + 0*ln(0.5001 - quantile) + 0*ln(1e-6 - abs(abs(start) - 1))}
{% if range %}
* This is the temperature, from -1 to 1 over the covered range. Outside that, the root is no number.
Bwarm warm 0 V={(temper + 273.15 - {{ range.middle | g }})/{{ range.half | g }} + 1e-30*sqrt((temper + 273.15 - {{ range.coldest | g }})*({{ range.hottest | g }} - 273.15 - temper))}
{% endif %}
