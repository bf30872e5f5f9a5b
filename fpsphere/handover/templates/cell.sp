{% for line in header %}
* {{ line }}
{% endfor %}
.subckt mtj t b m quantile=0.5 start={{ start }}
* A quantile outside the covered range makes this no number, which stops the simulator.
.param covered={0*ln(quantile/{{ least | g }} - 0.999) + 0*ln(0.5001 - quantile)}
{% for name, value in constants.items() %}
.param {{ name }}={{ "{" }}{{ value }}{{ "}" }}
{% endfor %}
{% for name, value in signals.items() %}
B{{ name }} {{ name }} 0 V={{ value }}
{% endfor %}
Bjunction t b I={{ amperes | g }}*v(amps)
Bm m 0 V=v(c) + covered
* The state integrates the rate. An operating point holds it at its start.
Cs s 0 1n ic={start*depth}
Bs 0 s I=(time > 0) ? v(rate) : start*depth - v(s)
.ends mtj
