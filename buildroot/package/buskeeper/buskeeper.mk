################################################################################
#
# buskeeper
#
################################################################################

BUSKEEPER_SITE = $(BR2_EXTERNAL_BUSKEEPER_PATH)/..
BUSKEEPER_SITE_METHOD = local
BUSKEEPER_OVERRIDE_SRCDIR_RSYNC_EXCLUSIONS = --exclude /buildroot
BUSKEEPER_GOMOD = github.com/buskeeper/buskeeper
BUSKEEPER_BUILD_TARGETS = cmd/appliance
BUSKEEPER_GO_ENV = CGO_ENABLED=0
BUSKEEPER_LDFLAGS = -X main.version=$(BUSKEEPER_RELEASE)

# Buildroot fetches Go modules in its download step, which a local package lacks.
define BUSKEEPER_CONFIGURE_CMDS
	cd $(@D) && $(HOST_GO_COMMON_ENV) GOFLAGS=-modcacherw GOPROXY=$${BUSKEEPER_GOPROXY:-direct} $(GO_BIN) mod vendor
endef

define BUSKEEPER_INSTALL_TARGET_CMDS
	$(@D)/systemd/install image $(@D)/bin/appliance $(TARGET_DIR)
endef

# The numbers are fixed, as the data partition outlasts every version.
define BUSKEEPER_USERS
	buskeeper 400 buskeeper 400 * - - - Buskeeper
	- - gpio 401 * - - - GPIO lines
endef

$(eval $(golang-package))
