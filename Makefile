# Builds and installs the C library on ELF systems such as Linux.
#
#   make install PREFIX=/usr/local [DESTDIR=stage] [LIBDIR=/usr/local/lib64] [FEATURES=redis]

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
CARGO ?= cargo
FEATURES ?=
# Set it to nothing for the bare engine.
FRONTIER ?= frontier
# A folder of its own, since `cargo build` writes libraries of the same names with other features.
BUILD ?= $(or $(CARGO_TARGET_DIR),target)/c

.PHONY: all install uninstall

# The compiler says which system libraries the static one needs.
all:
	@mkdir -p "$(BUILD)"
	$(CARGO) rustc --release --lib --locked --no-default-features --features "$(FRONTIER) $(FEATURES)" \
		--target-dir "$(BUILD)" --crate-type staticlib,cdylib \
		-- --print "native-static-libs=$$(cd "$(BUILD)" && pwd)/system-libs$(FRONTIER)$(FEATURES)"
	@ln -sf librecrawl.so "$(BUILD)/release/librecrawl.so.0"
	@sed 's/-lgcc_s //; s/ -lc$$//' "$(BUILD)/system-libs$(FRONTIER)$(FEATURES)" > "$(BUILD)/release/system-libs"

install: all
	sh packaging/install.sh "$(BUILD)/release" "$(DESTDIR)" "$(PREFIX)" "$(LIBDIR)" "$(INCLUDEDIR)"

uninstall:
	rm -f "$(DESTDIR)$(INCLUDEDIR)"/recrawl.h "$(DESTDIR)$(INCLUDEDIR)"/recrawl.hpp \
		"$(DESTDIR)$(LIBDIR)"/librecrawl.* "$(DESTDIR)$(LIBDIR)"/pkgconfig/recrawl.pc
	rm -rf "$(DESTDIR)$(LIBDIR)"/cmake/recrawl
