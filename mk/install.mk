# `make install`, `make uninstall` and `make deb`. docs/install.md lists what goes where.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
SBINDIR ?= $(PREFIX)/sbin
DATADIR ?= $(PREFIX)/share
SYSCONFDIR ?= $(if $(filter /usr,$(PREFIX)),/etc,$(PREFIX)/etc)
UNITDIR ?= $(PREFIX)/lib/systemd/system
SYSUSERSDIR ?= $(PREFIX)/lib/sysusers.d

# reachctl finds it from its own place.
HELPERDIR = $(abspath $(BINDIR)/../libexec/reachd)

COLLECTIONDIR = $(DATADIR)/ansible/collections/ansible_collections
COLLECTION = $(wildcard ansible/reachd/nvme/*/*.yml ansible/reachd/nvme/plugins/*/*.py)

# Pairs of SOURCE:DESTINATION.
INSTALLED_PROGRAMS = $(BUILD)/reachd:$(SBINDIR)/reachd $(BUILD)/reachctl:$(BINDIR)/reachctl \
	$(BUILD)/reachsim:$(BINDIR)/reachsim $(BUILD)/reachctl-local:$(HELPERDIR)/reachctl-local
INSTALLED_DATA = systemd/reachd.socket:$(UNITDIR)/reachd.socket \
	systemd/reachd-resume.service:$(UNITDIR)/reachd-resume.service \
	systemd/reachd.sysusers:$(SYSUSERSDIR)/reachd.conf \
	completions/reachctl.bash:$(DATADIR)/bash-completion/completions/reachctl \
	$(foreach page,$(wildcard man/*),$(page):$(DATADIR)/man/man$(subst .,,$(suffix $(page)))/$(notdir $(page))) \
	$(foreach file,$(wildcard policies/*.yaml policies/*/*.yaml),$(file):$(DATADIR)/reachd/$(file)) \
	$(foreach file,$(COLLECTION),$(file):$(file:ansible/%=$(COLLECTIONDIR)/%)) \
	$(foreach file,README.md CHANGELOG.md $(wildcard docs/*.*),$(file):$(DATADIR)/doc/reachd/$(file))
# The operator's once installed: never overwritten, and removed only while unchanged.
INSTALLED_SETTINGS = policies/default.yaml:$(SYSCONFDIR)/reachd/policy.yaml \
	systemd/profiles.yaml:$(SYSCONFDIR)/reachd/profiles.yaml \
	systemd/reachd.conf:$(SYSCONFDIR)/reachd/reachd.conf
# The same, but readable by root alone, since secrets will be written into them.
INSTALLED_PRIVATE = systemd/targets.yaml:$(SYSCONFDIR)/reachd/targets.yaml
SERVICE = $(DESTDIR)$(UNITDIR)/reachd.service
OWN_FOLDERS = $(HELPERDIR) $(DATADIR)/reachd $(DATADIR)/doc/reachd $(SYSCONFDIR)/reachd \
	$(COLLECTIONDIR)/reachd

# Runs the command $2 for each pair of $1, with $$from and $$to set.
for_pairs = @set -e; for pair in $1; do from=$${pair%%:*} to="$(DESTDIR)$${pair\#*:}"; $2; done

.PHONY: install uninstall deb

install: all
	$(call for_pairs,$(INSTALLED_PROGRAMS),install -D -m 755 $$from "$$to")
	$(call for_pairs,$(INSTALLED_DATA),install -D -m 644 $$from "$$to")
	$(call for_pairs,$(INSTALLED_SETTINGS),[ -e "$$to" ] || install -D -m 644 $$from "$$to")
	$(call for_pairs,$(INSTALLED_PRIVATE),[ -e "$$to" ] || install -D -m 600 $$from "$$to")
	@sed -e 's|@BINDIR@|$(BINDIR)|g' -e 's|@SBINDIR@|$(SBINDIR)|g' \
		-e 's|@SYSCONFDIR@|$(SYSCONFDIR)|g' systemd/reachd.service.in >"$(SERVICE)"
	@chmod 644 "$(SERVICE)"
	@echo "Installed under $(DESTDIR)$(PREFIX). docs/install.md says how to start the service."

uninstall:
	$(call for_pairs,$(INSTALLED_PROGRAMS) $(INSTALLED_DATA),rm -f "$$to")
	$(call for_pairs,$(INSTALLED_SETTINGS) $(INSTALLED_PRIVATE),if cmp -s $$from "$$to"; then rm "$$to"; fi)
	@rm -f "$(SERVICE)"
	@for folder in $(OWN_FOLDERS:%="$(DESTDIR)%"); do \
		[ ! -d "$$folder" ] || find "$$folder" -type d -empty -delete; done

# In a copy of the sources, because dpkg-buildpackage writes into its tree and beside it.
DEB_SOURCES := Makefile CHANGELOG.md LICENSE README.md ansible completions debian docs include man mk policies src systemd
deb:
	rm -rf $(BUILD)/deb $(BUILD)/*.deb
	mkdir -p $(BUILD)/deb/reachd
	cp -R $(DEB_SOURCES) $(BUILD)/deb/reachd
	cd $(BUILD)/deb/reachd && env -u MAKEFLAGS -u MAKELEVEL -u BUILD dpkg-buildpackage -b --no-sign
	lintian --allow-root --fail-on error $(BUILD)/deb/*.changes
	mv $(BUILD)/deb/*.deb $(BUILD)
