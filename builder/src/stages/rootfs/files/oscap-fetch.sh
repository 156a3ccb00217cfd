# shellcheck shell=bash disable=SC2154 # The variables are set before this text.
# Fetches the content of the OpenSCAP add-on into the image. It runs outside the image, with the host's programs.
set -euo pipefail
mkdir -p "$ANA_INSTALL_PATH$folder/content"
cd "$ANA_INSTALL_PATH$folder/content"
file=$(mktemp)
trap 'rm -f "$file"' EXIT

# The URL may hold a password, so it stays off the command line.
redirects='=http,https'
[[ $url != https:* ]] || redirects='=https'
printf 'url = "%s"\n' "${url//\\/\\\\}" |
  curl --disable --silent --show-error --fail --globoff --location --proto-redir "$redirects" --config - --output "$file"
if [[ -n $digest && $("$digest_program" <"$file") != "$digest  -" ]]; then
  echo 'The content does not have the fingerprint that the kickstart gives.'
  exit 1
fi

case $kind:$(head -c 2 "$file" | tr -dc '[:upper:]') in
  datastream:*) cp "$file" datastream.xml ;;
  rpm:*) rpm2cpio "$file" | cpio --quiet --extract --make-directories --no-absolute-filenames ;;
  archive:PK) unzip -q "$file" ;;
  archive:*) tar --extract --no-same-owner --file "$file" ;;
esac
