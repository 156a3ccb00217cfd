#!/bin/sh
# Prints the kernel arguments that grub-mkconfig would use.
for file in /etc/default/grub /etc/default/grub.d/*.cfg; do
  # shellcheck disable=SC1090
  if [ -f "$file" ]; then . "$file" >&2; fi
done
printf '%s %s\n' "$GRUB_CMDLINE_LINUX" "$GRUB_CMDLINE_LINUX_DEFAULT"
