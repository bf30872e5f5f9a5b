{% for line in header %}
* {{ line }}
{% endfor %}
.subckt mtj t b m quantile=0.5 start={{ start }}
{% include "checks.sp" %}
{% for name, value in constants.items() %}
.param {{ name }}={{ "{" }}{{ value }}{{ "}" }}
{% endfor %}
{% for name, value in signals.items() %}
B{{ name }} {{ name }} 0 V={{ "{" }}{{ value }}{{ "}" }}
{% endfor %}
Bm m 0 V={v(c) + {{ "v(outside)" if xyce else "covered" }}}
* The currents come from linear sources, which an instance's multiplier scales as it does the
* capacitors.
Gjunction t b amps 0 {{ amperes | g }}
* The state integrates the rate in a transient. Any other analysis holds it at its start.
Vrunning running 0 dc 0 pwl(0 0 1f 1)
Bflow flow 0 V={v(running)*v(rate) - (1 - v(running))*v(moved)}
Gmoved 0 moved flow 0 1
Cmoved moved 0 1n ic=0
* This charge swings as the state moves, so that the simulator's error control shortens its steps.
Bpace pace 0 V={sin(8*v(moved))}
Cpace pace 0 1n
.ends mtj
