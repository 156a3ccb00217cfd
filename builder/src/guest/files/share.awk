# Shares `gain` new extents of `unit` KiB among the volumes of `pool`, as the build's planner does: first by --percent,
# then in proportion to --size, and never beyond --maxsize. It reads the lines that grow.sh describes, and prints
# "NAME EXTENTS GAINED" for each volume.
$1 == "size" { before[$2] = $3 / unit }
$1 == "volume" && $2 == pool { name[++count] = $3; weight[count] = $4; percent[count] = $5; limit[count] = $6 }

function clamp(i, wanted) {
  wanted = int(wanted)
  if (limit[i] > 0 && wanted > limit[i] * 1024 / unit) wanted = int(limit[i] * 1024 / unit)
  return wanted > least[i] ? wanted : least[i]
}

function sum(scale,   i, total) {
  for (i = 1; i <= count; i++) total += clamp(i, weight[i] * scale)
  return total
}

END {
  space = gain
  for (i = 1; i <= count; i++) {
    space += least[i] = before[name[i]]
    least[i] = clamp(i, least[i] + gain * percent[i] / 100)
    # A volume with both --percent and --grow weighs what it has by now, in MiB like the others.
    if (percent[i] > 0) weight[i] *= least[i] * unit / 1024
  }
  # Find the largest scale of the weights at which the volumes fit.
  low = 0
  high = space
  for (step = 0; step < 100; step++) {
    if (sum((low + high) / 2) <= space) low = (low + high) / 2
    else high = (low + high) / 2
  }
  # Rounding down leaves a remainder, which goes to the volumes that would grow next.
  left = space - sum(low)
  for (i = 1; i <= count; i++) {
    size = clamp(i, weight[i] * low)
    if (left > 0 && clamp(i, weight[i] * high) > size) { size++; left-- }
    printf "%s %d %d\n", name[i], size, size - before[name[i]]
  }
}
