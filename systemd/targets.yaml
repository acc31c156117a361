# The NVMe/TCP targets that reachd connects to by itself; see reachd-targets(5).
# After a change: reachctl reload
#
# Keep this file at mode 600. reachd refuses one with secrets that other users can read.
version: 1
targets:
  # A subsystem that asks for nothing:
  # - connect: tcp://192.0.2.10:4420/nqn.2026-01.org.example:pool

  # Whatever a discovery controller lists, or with `subsystems` a part of it:
  # - connect: tcp://192.0.2.10:8009
  #   subsystems: ["nqn.2026-01.org.example:lab-*"]

  # Every other setting. Only `connect` is required.
  # - connect: tcp://192.0.2.11:4420/nqn.2026-01.org.example:vault
  #   host-nqn: nqn.2026-01.org.example:host1          # default: /etc/nvme/hostnqn
  #   host-id: 5c1b6a1e-0c4e-4b5e-9a55-0d6f1f7c2a01    # default: /etc/nvme/hostid
  #   host-traddr: 192.0.2.2                           # the address to connect from
  #   host-iface: eth1                                 # the interface to connect through
  #   dhchap-secret: "DHHC-1:..."                      # proves this host to the array
  #   dhchap-ctrl-secret: "DHHC-1:..."                 # proves the array to this host
  #   tls-key: "NVMeTLSkey-1:..."                      # encrypts everything, with TLS 1.3
  #   header-digest: true
  #   data-digest: true
