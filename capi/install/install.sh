#!/bin/sh
# Usage: install.sh install|uninstall. The Makefile and tools/dist.py run it in the checkout, and set
# PREFIX, LIBDIR, DESTDIR, VERSION, LIBRARY, SONAME and REAL_NAME.
set -eu
umask 022

refuse() {
    echo "$1" >&2
    exit 1
}

case $PREFIX in
/*) prefix=${PREFIX%/} ;;
[~]/*) prefix=$HOME/${PREFIX#??} && prefix=${prefix%/} ;;
*) refuse "PREFIX must be an absolute path, not '$PREFIX'." ;;
esac
libdir=${LIBDIR#"$prefix"/}
libdir=${libdir%/}
case /$libdir/ in
*//* | */./* | */../*) refuse "LIBDIR must be a folder inside PREFIX, such as lib64, not '$LIBDIR'." ;;
esac

programs=$DESTDIR$prefix/bin
headers=$DESTDIR$prefix/include
libraries=$DESTDIR$prefix/$libdir
package=$libraries/cmake/malm

if [ "$1" = uninstall ]; then
    rm -f "$programs/malm" "$headers/malm.h" "$headers/malm.hpp" \
        "$libraries/$LIBRARY" "$libraries/$SONAME" "$libraries/$REAL_NAME" \
        "$libraries/pkgconfig/malm.pc" "$package/malm-config.cmake" "$package/malm-config-version.cmake"
    if [ -d "$package" ]; then rmdir "$package"; fi
    exit
fi

for_pkg_config() { printf '%s\n' "$1" | sed "s/[ #'\"\\\\]/\\\\&/g"; }

mkdir -p "$programs" "$headers" "$libraries/pkgconfig" "$package"
install -m 644 include/malm.h include/malm.hpp "$headers"
if [ "$LIBRARY" = libmalm.dll ]; then
    install -m 755 build/malm.exe "build/$LIBRARY" "$programs"
    install -m 644 build/malm.lib "$libraries"
else
    # install replaces the file instead of writing into it, which spares the programs that have it loaded.
    install -m 755 build/malm "$programs"
    install -m 755 "build/$LIBRARY" "$libraries/$REAL_NAME"
    ln -sf "$REAL_NAME" "$libraries/$SONAME"
    ln -sf "$SONAME" "$libraries/$LIBRARY"
fi

cat >"$libraries/pkgconfig/malm.pc" <<EOF
prefix=$(for_pkg_config "$prefix")
libdir=\${prefix}/$(for_pkg_config "$libdir")
includedir=\${prefix}/include

Name: malm
Description: Nonlinear optimisation with hard constraints and stiff quadratic penalties
Version: $VERSION
Cflags: -I\${includedir}
Libs: -L\${libdir} -lmalm
EOF

up_to_prefix=$(printf '%s\n' "$libdir" | sed 's|[^/][^/]*|..|g')
for file in malm-config.cmake malm-config-version.cmake; do
    sed -e "s|@VERSION@|$VERSION|" -e "s|@SONAME@|$SONAME|" -e "s|@REAL_NAME@|$REAL_NAME|" \
        -e "s|@UP_TO_PREFIX@|$up_to_prefix|" "capi/install/$file.in" >"$package/$file"
done

echo "Installed MALM $VERSION in $DESTDIR$prefix."
if [ -z "$DESTDIR" ] && [ "$(uname -s)" = Linux ]; then
    echo "If programs do not find $SONAME, run ldconfig or link them with -Wl,-rpath,$libraries."
fi
