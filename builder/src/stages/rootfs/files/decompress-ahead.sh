#!/bin/sh
# Decompresses the packages in the current folder that the arguments name. NAME.deb.tar appears only once it is whole.
for package; do
  dpkg-deb --fsys-tarfile "$package" >partial && mv partial "$package.tar"
done
