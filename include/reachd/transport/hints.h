/*
 * What Linux lets slip about its NVMe devices, in the kernel's log and in uevents. All of it is
 * only a reason to look at the device or at sysfs again.
 */
#pragma once

#include "reachd/transport/sysfs.h"

/* Dword 0 of the notices that Linux consumes itself. */
#define HINT_NOTICE_NAMESPACES 0x00040002U
#define HINT_NOTICE_ANA 0x000c0302U

enum hint_kind {
    HINT_NONE,       /* about something else */
    HINT_LOST,       /* there was an overrun */
    HINT_CONTROLLER, /* a controller came or went */
    HINT_TROUBLE,    /* its state may have changed */
    HINT_RESETTING,  /* it is getting new queues */
    HINT_CONNECTED,  /* it has started, at first or after a reset */
    HINT_NOTICE,
};

struct hint {
    enum hint_kind kind;
    char device[SYSFS_NAME_SIZE]; /* a controller, or a subsystem for all of its controllers */
    uint32_t notice;
};

/* These return a descriptor that never blocks and yields only what happens from now on. */
int kmsg_open(void);
int uevent_open(void);

/* These take one record. False when none is left. */
bool kmsg_read(int fd, struct hint *out);
bool uevent_read(int fd, struct hint *out);

struct hint kmsg_parse(const char *record);
/* `message` is a list of strings, the last of which is terminated too. */
struct hint uevent_parse(const char *message, size_t length);
