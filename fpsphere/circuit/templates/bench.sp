1T-1MTJ: a write, a read, the write back, and a read. Run it with: {{ "Xyce" if xyce else "ngspice -b" }} bench.sp
.include cell.sp
Vbit bit 0 pwl(
{% for time, level in steps %}
+ {{ time | g }} {{ level | g }}
{% endfor %}
+ )
Vword word 0 {{ gate | g }}
Xcell bit drain m mtj quantile={{ least | g }}
Maccess drain word 0 0 access w=1u l=1u
.model access nmos level=1 vto=0.5 kp={{ kp | g }}
{% if range %}
{{ ".options device temp=" if xyce else ".temp " }}{{ celsius | g }}
{% endif %}
.tran {{ (stop / 4000) | g }} {{ stop | g }}
.meas tran first_write when v(m)=0 cross=1
.meas tran second_write when v(m)=0 cross=2
{% for time in probes %}
.meas tran state{{ loop.index }} find v(m) at={{ time | g }}
{% endfor %}
.end
