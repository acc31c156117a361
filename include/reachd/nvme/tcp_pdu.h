/*
 * NVMe/TCP on the wire: PDUs, queue entries and fabrics commands. Fields are little-endian; use
 * <endian.h>. The Connect data (struct nvmf_connect_data), the fabrics command types, the property
 * offsets and the status codes are libnvme's.
 */
#pragma once

#include <assert.h>
#include <endian.h>
#include <stddef.h>
#include <stdint.h>

#define TCP_DEFAULT_PORT "4420"
/* In-capsule data that every admin queue accepts, and every queue for its Connect. */
#define TCP_ADMIN_CAPSULE_DATA 8192
/* The least MAXH2CDATA that a controller may state. */
#define TCP_MIN_H2C_DATA 4096
/* A termination request quotes at most this much of the PDU at fault. */
#define TCP_MAX_TERMINATION_DATA 128
/* HPDA and CPDA ask for data at a multiple of 4 * (value + 1) bytes from the PDU's start. */
#define TCP_MAX_ALIGNMENT_CODE 31

enum tcp_pdu_type {
    TCP_PDU_IC_REQUEST = 0x00,
    TCP_PDU_IC_RESPONSE = 0x01,
    TCP_PDU_H2C_TERMINATE = 0x02,
    TCP_PDU_C2H_TERMINATE = 0x03,
    TCP_PDU_COMMAND = 0x04,
    TCP_PDU_RESPONSE = 0x05,
    TCP_PDU_H2C_DATA = 0x06,
    TCP_PDU_C2H_DATA = 0x07,
    TCP_PDU_R2T = 0x09,
};

enum tcp_pdu_flag {
    TCP_FLAG_HEADER_DIGEST = 1 << 0,
    TCP_FLAG_DATA_DIGEST = 1 << 1,
    TCP_FLAG_LAST = 1 << 2,    /* the last data PDU of a read, or of the answer to one R2T */
    TCP_FLAG_SUCCESS = 1 << 3, /* on a last C2HData: it stands for the response */
};

#define TCP_DIGEST_FLAGS (TCP_FLAG_HEADER_DIGEST | TCP_FLAG_DATA_DIGEST)
#define TCP_DIGEST_SIZE 4

enum tcp_fatal_error {
    TCP_FATAL_INVALID_HEADER = 1,
    TCP_FATAL_SEQUENCE = 2,
    TCP_FATAL_HEADER_DIGEST = 3,
    TCP_FATAL_OUT_OF_RANGE = 4,
    TCP_FATAL_LIMIT_EXCEEDED = 5,
    TCP_FATAL_UNSUPPORTED_PARAMETER = 6,
};

enum tcp_sgl_type {
    TCP_SGL_IN_CAPSULE = 0x01, /* a data block whose address is an offset into the capsule */
    TCP_SGL_TRANSPORT = 0x5a,  /* moved by data PDUs */
};

#define TCP_SQE_USES_SGL 0x40 /* PSDT, in an entry's flags */
#define TCP_FABRICS_OPCODE 0x7f
#define TCP_ANY_CONTROLLER 0xffff            /* Connect data: the dynamic controller model */
#define TCP_CONNECT_NO_FLOW_CONTROL (1 << 2) /* CATTR; allows TCP_FLAG_SUCCESS */
#define TCP_NO_SQ_HEAD 0xffff                /* in a Connect's response: flow control is off */

/* Dword 0 of a Connect's response. Bits 15:0 hold the controller's ID, or the offset at fault. */
#define TCP_CONNECT_FAULT_IN_DATA (1U << 16) /* with Connect Invalid Parameters */
#define TCP_CONNECT_NEEDS_AUTHENTICATION (1U << 17)
#define TCP_CONNECT_NEEDS_SECURE_CHANNEL (1U << 18)

struct tcp_sgl {
    uint64_t address;
    uint32_t length;
    uint8_t reserved[3];
    uint8_t type;
};

struct tcp_sqe {
    uint8_t opcode;
    uint8_t flags;
    uint16_t command_id;
    union {
        uint32_t nsid;
        uint8_t fabrics_type;
    };
    uint32_t cdw2, cdw3;
    uint64_t metadata;
    struct tcp_sgl sgl;
    union {
        struct {
            uint32_t cdw10, cdw11, cdw12, cdw13, cdw14, cdw15;
        };
        struct {
            uint16_t record_format;
            uint16_t queue_id;
            uint16_t queue_size; /* entries less one */
            uint8_t attributes;
            uint8_t reserved;
            uint32_t keep_alive_ms;
        } connect;
        struct {
            uint8_t is_wide; /* 1 for 8 bytes, 0 for 4 */
            uint8_t reserved[3];
            uint32_t offset;
            uint64_t value; /* Property Set */
        } property;
    };
};

struct tcp_cqe {
    uint32_t result;
    uint32_t result_high;
    uint16_t sq_head;
    uint16_t queue_id;
    uint16_t command_id;
    uint16_t status; /* shifted left by one: bit 0 is the unused phase tag */
};

struct tcp_header {
    uint8_t type;
    uint8_t flags;
    uint8_t header_length;
    uint8_t data_offset; /* from the PDU's start; 0 without data */
    uint32_t length;     /* of the whole PDU */
};

/* ICReq and ICResp. */
struct tcp_ic_pdu {
    struct tcp_header header;
    uint16_t version;
    uint8_t alignment; /* HPDA or CPDA */
    uint8_t digests;   /* TCP_FLAG_HEADER_DIGEST and TCP_FLAG_DATA_DIGEST */
    union {
        uint32_t max_r2t;      /* ICReq: outstanding for one command, less one */
        uint32_t max_h2c_data; /* ICResp: data bytes in one PDU */
    };
    uint8_t reserved[112];
};

/* H2CTermReq and C2HTermReq. */
struct tcp_terminate_pdu {
    struct tcp_header header;
    uint16_t error;
    uint16_t information_low, information_high; /* such as the offset of the field at fault */
    uint8_t reserved[10];
};

struct tcp_command_pdu {
    struct tcp_header header;
    struct tcp_sqe sqe;
};

struct tcp_response_pdu {
    struct tcp_header header;
    struct tcp_cqe cqe;
};

/* H2CData, C2HData and R2T. */
struct tcp_data_pdu {
    struct tcp_header header;
    uint16_t command_id;
    uint16_t transfer_tag; /* reserved in C2HData */
    uint32_t offset;
    uint32_t length;
    uint8_t reserved[4];
};

union tcp_pdu {
    struct tcp_header header;
    struct tcp_ic_pdu ic;
    struct tcp_terminate_pdu terminate;
    struct tcp_command_pdu command;
    struct tcp_response_pdu response;
    struct tcp_data_pdu data;
};

static_assert(sizeof(struct tcp_sqe) == 64 && offsetof(struct tcp_sqe, cdw10) == 40, "SQE");
static_assert(sizeof(struct tcp_cqe) == 16, "CQE");
static_assert(sizeof(struct tcp_ic_pdu) == 128, "ICReq");
static_assert(sizeof(struct tcp_terminate_pdu) == 24, "TermReq");
static_assert(sizeof(struct tcp_command_pdu) == 72, "CapsuleCmd");
static_assert(sizeof(struct tcp_response_pdu) == 24, "CapsuleResp");
static_assert(sizeof(struct tcp_data_pdu) == 24, "data PDUs");

/* Where data starts after a header of `header_length` bytes, given the peer's HPDA or CPDA. */
static inline uint8_t tcp_data_offset(size_t header_length, uint8_t alignment_code)
{
    size_t unit = 4 * ((size_t)alignment_code + 1);

    return (uint8_t)((header_length + unit - 1) / unit * unit);
}

/* The bytes of a PDU's header, with its digest if it has one. */
static inline uint32_t tcp_header_size(const struct tcp_header *header)
{
    return header->header_length + (header->flags & TCP_FLAG_HEADER_DIGEST ? TCP_DIGEST_SIZE : 0U);
}

/* The bytes that follow the data of a PDU that has data. */
static inline uint32_t tcp_trailer_size(const struct tcp_header *header)
{
    return header->flags & TCP_FLAG_DATA_DIGEST ? TCP_DIGEST_SIZE : 0;
}

/* The common header of a PDU. It leaves room for the digests that `flags` name. */
static inline struct tcp_header tcp_header_make(enum tcp_pdu_type type, uint8_t flags,
                                                size_t header_length, uint8_t alignment_code,
                                                uint32_t data_length)
{
    struct tcp_header header = {.type = (uint8_t)type,
                                .flags = data_length ? flags : flags & ~TCP_FLAG_DATA_DIGEST,
                                .header_length = (uint8_t)header_length};
    uint32_t length = tcp_header_size(&header);

    if (data_length) {
        header.data_offset = tcp_data_offset(length, alignment_code);
        length = header.data_offset + data_length + tcp_trailer_size(&header);
    }
    header.length = htole32(length);
    return header;
}
