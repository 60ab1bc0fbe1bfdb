# Give each cell the conductivity of its zone.
NR == FNR { k[$1] = $2; next }
{ for (i = 1; i <= NF; i++) $i = k[$i]; print }
