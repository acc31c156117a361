/* The digests of NVMe/TCP: a CRC32C after a PDU's header, and one after its data. */
#pragma once

#include "reachd/nvme/tcp_pdu.h"

#include <isa-l/crc.h>
#include <stdbool.h>
#include <string.h>

/* Continues a digest over more bytes. The digest of no bytes is 0. */
static inline uint32_t tcp_digest_add(uint32_t digest, const void *bytes, uint32_t length)
{
    return ~crc32_iscsi((unsigned char *)bytes, (int)length, ~digest);
}

static inline void tcp_digest_store(void *field, uint32_t digest)
{
    digest = htole32(digest);
    memcpy(field, &digest, TCP_DIGEST_SIZE);
}

static inline bool tcp_digest_matches(const void *field, uint32_t digest)
{
    digest = htole32(digest);
    return memcmp(field, &digest, TCP_DIGEST_SIZE) == 0;
}

/* If the header at `pdu` has the flag for a digest, writes the digest after it. */
static inline void tcp_header_seal(uint8_t *pdu)
{
    uint8_t length = pdu[offsetof(struct tcp_header, header_length)];

    if (pdu[offsetof(struct tcp_header, flags)] & TCP_FLAG_HEADER_DIGEST)
        tcp_digest_store(pdu + length, tcp_digest_add(0, pdu, length));
}

/* False if the header at `pdu` has the flag for a digest, and the digest is wrong. */
static inline bool tcp_header_is_intact(const uint8_t *pdu)
{
    uint8_t length = pdu[offsetof(struct tcp_header, header_length)];

    return !(pdu[offsetof(struct tcp_header, flags)] & TCP_FLAG_HEADER_DIGEST) ||
           tcp_digest_matches(pdu + length, tcp_digest_add(0, pdu, length));
}
