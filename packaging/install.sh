#!/bin/sh
# Copies the built libraries, the headers and the package files into place. `make install` runs it.
set -eu
built=$1 stage=$2
absolute() { case $1 in /*) printf '%s' "$1" ;; *) printf '%s/%s' "$PWD" "$1" ;; esac; }
prefix=$(absolute "$3") libdir=$(absolute "$4") includedir=$(absolute "$5")
version=$(sed -n 's/^version = "\(.*\)"$/\1/p' Cargo.toml)
lib=$stage$libdir
# The fifth byte of an ELF file is 1 for 32 bits and 2 for 64.
pointer_bytes=$((4 * $(od -An -j4 -N1 -tu1 "$built/librecrawl.so")))

# A value as it must be written in sed's replacement; for pkg-config, with its spaces escaped too.
quoted() { printf '%s' "$1" | sed 's/[&|\\]/\\&/g'; }
for_pkg_config() { quoted "$(printf '%s' "$1" | sed 's/ /\\ /g')"; }
under_prefix() { case $1 in "$prefix"/*) printf '${prefix}%s' "${1#"$prefix"}" ;; *) printf '%s' "$1" ;; esac; }

install -d "$stage$includedir" "$lib/pkgconfig" "$lib/cmake/recrawl"
install -m 644 include/recrawl.h include/recrawl.hpp "$stage$includedir"
install -m 644 "$built/librecrawl.a" "$lib"
install -m 755 "$built/librecrawl.so" "$lib/librecrawl.so.$version"
ln -sf "librecrawl.so.$version" "$lib/librecrawl.so.0"
ln -sf librecrawl.so.0 "$lib/librecrawl.so"

umask 022
for file in pkgconfig/recrawl.pc cmake/recrawl/recrawl-config.cmake cmake/recrawl/recrawl-config-version.cmake; do
    sed -e "s|@VERSION@|$version|g" \
        -e "s|@POINTER_BYTES@|$pointer_bytes|g" \
        -e "s|@SYSTEM_LIBS@|$(cat "$built/system-libs")|g" \
        -e "s|@PREFIX@|$(for_pkg_config "$prefix")|g" \
        -e "s|@LIBDIR@|$(for_pkg_config "$(under_prefix "$libdir")")|g" \
        -e "s|@INCLUDEDIR@|$(for_pkg_config "$(under_prefix "$includedir")")|g" \
        -e "s|@LIB_TO_INCLUDE@|$(quoted "$(realpath -m --relative-to="$lib" "$stage$includedir")")|g" \
        "packaging/${file##*/}.in" > "$lib/$file"
done
