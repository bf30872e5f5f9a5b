{% for line in header %}
* {{ line }}
{% endfor %}
.subckt mtj t b m quantile=0.5 start={{ start }}
* A quantile outside the covered range, or a start other than 1 or -1, makes this no number, which
* stops the simulator.
.param covered={0*ln(quantile/{{ least | g }} - 0.999) + 0*ln(0.5001 - quantile) + 0*ln(1e-6 - abs(abs(start) - 1))}
{% for name, value in constants.items() %}
.param {{ name }}={{ "{" }}{{ value }}{{ "}" }}
{% endfor %}
{% for name, value in signals.items() %}
B{{ name }} {{ name }} 0 V={{ "{" }}{{ value }}{{ "}" }}
{% endfor %}
Bm m 0 V={v(c) + covered}
* The currents come from linear sources, which an instance's multiplier scales as it does the
* capacitors.
Gjunction t b amps 0 {{ amperes | g }}
* The state integrates the rate in a transient. Any other analysis holds it at its start.
Vrunning running 0 dc 0 pwl(0 0 1f 1)
Bs s 0 V={start*depth + v(moved)}
Bflow flow 0 V={v(running)*v(rate) - (1 - v(running))*v(moved)}
Gmoved 0 moved flow 0 1
Cmoved moved 0 1n ic=0
* This charge swings as the state moves, so that the simulator's error control shortens its steps.
Bpace pace 0 V={sin(8*v(moved))}
Cpace pace 0 1n
.ends mtj
