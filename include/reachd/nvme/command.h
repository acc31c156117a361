/* An NVMe command, apart from its data pointer and identifier, which the transport supplies. */
#pragma once

#include <stdint.h>

struct nvme_command {
    uint8_t opcode; /* bits 1:0 give the direction of the data */
    uint32_t nsid;
    uint32_t cdw2, cdw3;
    uint32_t cdw10, cdw11, cdw12, cdw13, cdw14, cdw15;
};
