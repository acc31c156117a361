/* A block device that is not an NVMe namespace as an end, and what all block devices share. */
#pragma once

#include "../end_ops.h"

extern const struct end_ops device_ops;

/* Entries for the `struct end_ops` of any kind that Linux shows as block devices. */
int device_open(struct end *end, const struct stat *status, struct error *error);
void device_name_disks(const struct end *end, struct disk_query *query);
int device_claim(struct end *end, struct error *error);
int device_prepare(struct end *end, struct storage_call *call);
void device_release(struct end *end, const struct storage_call *call);
