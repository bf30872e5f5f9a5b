{% for line in header %}
* {{ line }}
{% endfor %}
.subckt sot_mtj t a b m quantile=0.5 start={{ start }}
{% include "checks.sp" %}
Rleft a mid {{ half_track | g }}
Rright mid b {{ half_track | g }}
Bz z 0 V={start + v(moved)}
Bm m 0 V={v(z) + {{ "v(outside)" if xyce else "covered" }}}
Bamps amps 0 V={{ "{" }}{{ amps }}{{ "}" }}
* The currents come from linear sources, which an instance's multiplier scales as it does the
* resistors and the capacitors.
Gjunction t mid amps 0 {{ amperes | g }}
* x is the track's current over the threshold. From its integrals q1, q2 and q3 follow the level and
* the charge of the pulse so far.
{% for name, value in signals.items() %}
B{{ name }} {{ name }} 0 V={{ "{" }}{{ value }}{{ "}" }}
{% endfor %}
* The table gives how rarely such a pulse fails, on the scale of `needed`. Each term is one current.
.param needed={{ "{" }}{{ needed }}{{ "}" }}
{% set lookup = "table" if xyce else "pwl" %}
{% for way, parts in tables.items() %}
{% for part in parts %}
B{{ way }}{{ loop.index }} {{ way }}{{ loop.index }} 0 V={0
{% for row in part.rows %}
+ + {{ lookup }}(v(level){% for x, y in row.hat %}, {{ x | g }}, {{ y | g }}{% endfor %})
+ * {{ lookup }}(min(v(charge), {{ row.points[-1][0] | short }})
{% for points in row.points | batch(5) %}
+ {% for x, y in points %}, {{ x | short }}, {{ y | short }}{% endfor %}

{% endfor %}
+ )
{% endfor %}
+ }
{% endfor %}
B{{ way }} {{ way }} 0 V={0{% for part in parts %} + {{ part.share }}*v({{ way }}{{ loop.index }}){% endfor %}}
{% endfor %}
Bdepth depth 0 V={{ "{(v(x) > 0) ? v(up) : v(down)}" if "down" in tables else "{v(up)}" }}
* The states integrate their rates in a transient. Any other analysis holds them at their start.
Vrunning running 0 dc 0 pwl(0 0 1f 1)
{% for name, value in flows.items() %}
Bflow{{ name }} flow{{ name }} 0 V={v(running)*{{ value }} - (1 - v(running))*v({{ name }})}
G{{ name }} 0 {{ name }} flow{{ name }} 0 1
C{{ name }} {{ name }} 0 1n ic=0
{% endfor %}
.ends sot_mtj
