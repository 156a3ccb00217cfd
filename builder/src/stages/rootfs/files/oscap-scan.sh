# shellcheck shell=bash disable=SC2154 # The variables, and the options for oscap as "$@", are set before this text.
# Checks the image against a profile with its own oscap, which also runs the content's remediation scripts.
mkdir -p "$folder"
if [[ ! -f $content ]]; then
  echo "The image has no $content. Name other content with content-path or content-url. It has these files beside it:"
  find "${content%/*}" -maxdepth 1 -name '*-ds.xml' -printf '%f '
  exit 1
fi

oscap xccdf eval --progress --results "$folder/$results" "$@" "$content"
# oscap exits with 2 if a rule fails, which is a result and no error.
if [[ $? == [02] ]]; then
  # The sandbox shares the build host's network, whose addresses must not be published with the image.
  sed -i -E '/<target-address>|<fact name="[^"]*:(MAC|mac|ipv4|ipv6)"/d' "$folder/$results" &&
    oscap xccdf generate report --output "$folder/$report" "$folder/$results"
  exit
fi
echo 'The content has these profiles:'
oscap info --profiles "$content" | cut -d : -f 1 | sed 's/.*content_profile_//' | xargs
exit 1
