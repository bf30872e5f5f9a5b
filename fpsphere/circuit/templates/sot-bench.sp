2T-1MTJ: a write, a read, the write back, and a read. Run it with: {{ "Xyce" if xyce else "ngspice -b" }} bench.sp
.include cell.sp
* The write bit line and the source line drive the track, each one way. The read bit line reads.
{% for line, pulses in lines.items() %}
V{{ line }} {{ line }} 0 pwl(0 0
{% for time, width, level in pulses %}
+ {{ time | g }} 0 {{ (time + edge) | g }} {{ level | g }} {{ (time + width) | g }} {{ level | g }} {{ (time + width + edge) | g }} 0
{% endfor %}
+ )
{% endfor %}
Xcell top left sl m sot_mtj quantile={{ quantile | g }}
Mwrite wbl wwl left 0 access w=1u l=1u
Mread rbl rwl top 0 access w=1u l=1u
.model access nmos level=1 vto=0.5 kp={{ kp | g }}
{% if range %}
{{ ".options device temp=" if xyce else ".temp " }}{{ celsius | g }}
{% endif %}
.tran {{ (stop / 4000) | g }} {{ stop | g }}
{% for time in probes %}
.meas tran state{{ loop.index }} find v(m) at={{ time | g }}
.meas tran read{{ loop.index }} find i(Vrbl) at={{ time | g }}
{% endfor %}
.end
