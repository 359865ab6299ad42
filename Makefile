# Builds and installs the C library and the command. A Rust program needs neither to run on Quarry.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
MANDIR ?= $(PREFIX)/share/man
CARGO ?= cargo
RUSTC ?= rustc
CARGO_TARGET_DIR ?= target

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
# The exported symbols are promised for ever, so this number stays.
SONAME := libquarry.so.1
# A folder of its own: `cargo build` gives no soname, so that programs can link to it in place.
BUILD := $(CARGO_TARGET_DIR)/install
SOURCES := Cargo.toml Cargo.lock $(shell find .cargo src platform chunk arena tcache shim -name '*.rs' -o -name '*.toml' -o -name '*.ld')
COMMAND_SOURCES := Cargo.toml Cargo.lock $(shell find profile command/src command/Cargo.toml -type f)

INSTALLED := $(LIBDIR)/$(SONAME) $(LIBDIR)/libquarry.so $(LIBDIR)/libquarry.a \
	$(LIBDIR)/pkgconfig/quarry.pc $(INCLUDEDIR)/quarry.h $(MANDIR)/man3/quarry.3 \
	$(LIBDIR)/quarry/quarry $(BINDIR)/quarry $(MANDIR)/man1/quarry.1

.PHONY: all clean deb demo install install-command install-library test uninstall

all: $(BUILD)/release/libquarry.so $(BUILD)/release/quarry

$(BUILD)/release/libquarry.so: $(SOURCES)
	$(CARGO) rustc --release -p quarry-shim --target-dir $(BUILD) -- -C link-arg=-Wl,-soname,$(SONAME)
	touch $@

$(BUILD)/release/quarry: $(COMMAND_SOURCES)
	$(CARGO) build --release -p quarry-command --target-dir $(BUILD)
	touch $@

$(BUILD)/leak: examples/leak.rs
	mkdir -p $(BUILD)
	$(RUSTC) --edition 2024 -O -g $< -o $@

demo: all $(BUILD)/leak
	$(BUILD)/release/quarry run -o $(CARGO_TARGET_DIR)/report.html -- $(BUILD)/leak
	-[ -z "$$DISPLAY$$WAYLAND_DISPLAY" ] || xdg-open $(CARGO_TARGET_DIR)/report.html

install: install-library install-command

# The command lies under the library's folder, so it finds that wherever the two are put or moved.
install-command: $(BUILD)/release/quarry
	install -D -m 755 $< "$(DESTDIR)$(LIBDIR)/quarry/quarry"
	mkdir -p "$(DESTDIR)$(BINDIR)"
	ln -sfr "$(DESTDIR)$(LIBDIR)/quarry/quarry" "$(DESTDIR)$(BINDIR)/quarry"
	install -D -m 644 docs/quarry.1 "$(DESTDIR)$(MANDIR)/man1/quarry.1"

install-library: $(BUILD)/release/libquarry.so
	install -D -m 755 $(BUILD)/release/libquarry.so "$(DESTDIR)$(LIBDIR)/$(SONAME)"
	ln -sf $(SONAME) "$(DESTDIR)$(LIBDIR)/libquarry.so"
	install -D -m 644 $(BUILD)/release/libquarry.a "$(DESTDIR)$(LIBDIR)/libquarry.a"
	install -D -m 644 include/quarry.h "$(DESTDIR)$(INCLUDEDIR)/quarry.h"
	install -D -m 644 docs/quarry.3 "$(DESTDIR)$(MANDIR)/man3/quarry.3"
	sed -e 's|@PREFIX@|$(PREFIX)|; s|@LIBDIR@|$(LIBDIR)|; s|@INCLUDEDIR@|$(INCLUDEDIR)|; s|@VERSION@|$(VERSION)|' \
		shim/quarry.pc.in | install -D -m 644 /dev/stdin "$(DESTDIR)$(LIBDIR)/pkgconfig/quarry.pc"

uninstall:
	rm -f $(foreach file,$(INSTALLED),"$(DESTDIR)$(file)")
	[ ! -d "$(DESTDIR)$(LIBDIR)/quarry" ] || rmdir "$(DESTDIR)$(LIBDIR)/quarry"

deb: all
	packaging/deb $(VERSION) $(CARGO_TARGET_DIR)

test:
	$(CARGO) test

clean:
	rm -rf $(BUILD)
