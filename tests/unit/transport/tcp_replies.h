/* The PDUs that a target sends. */
#pragma once

#include "reachd/nvme/tcp_pdu.h"

static inline union tcp_pdu ic_response(uint8_t alignment, uint32_t max_h2c_data)
{
    return (union tcp_pdu){.ic = {.header = {0x01, 0, 128, 0, htole32(128)},
                                  .alignment = alignment,
                                  .max_h2c_data = htole32(max_h2c_data)}};
}

static inline union tcp_pdu response(uint16_t id, int status, uint32_t result)
{
    return (union tcp_pdu){.response = {.header = {0x05, 0, 24, 0, htole32(24)},
                                        .cqe = {.result = htole32(result),
                                                .command_id = htole16(id),
                                                .status = htole16((uint16_t)(status << 1))}}};
}

static inline union tcp_pdu data_header(uint16_t id, uint8_t flags, uint32_t offset,
                                        uint32_t length)
{
    return (union tcp_pdu){.data = {.header = {0x07, flags, 24, 24, htole32(24 + length)},
                                    .command_id = htole16(id),
                                    .offset = htole32(offset),
                                    .length = htole32(length)}};
}

/* Its transfer tag is 7788h. */
static inline union tcp_pdu r2t(uint16_t id, uint32_t offset, uint32_t length)
{
    union tcp_pdu pdu = data_header(id, 0, offset, length);

    pdu.header = (struct tcp_header){0x09, 0, 24, 0, htole32(24)};
    pdu.data.transfer_tag = htole16(0x7788);
    return pdu;
}
