# Puts one image on the namespaces of many hosts, a few hosts at a time:
#
#   ansible-playbook -i inventory.yml reachd.nvme.provision -e image=/srv/images/debian-13.1.qcow2
#
# Each host lists its destinations in the variable `namespaces`, and has the image at that path.
# A second run writes nothing, unless the image has changed.
- name: Put the image on each host's namespaces
  hosts: all
  gather_facts: false
  # The hosts share the array, so more of them at once would not finish sooner.
  serial: "{{ hosts_at_once | default(4) }}"
  any_errors_fatal: true
  tasks:
    - name: Take the image's checksum
      ansible.builtin.stat:
        path: "{{ image }}"
        checksum_algorithm: sha256
        follow: true
      register: image_file
      failed_when: not image_file.stat.exists

    - name: Clone it
      reachd.nvme.job:
        operation: clone
        source: "{{ image }}"
        destinations: "{{ namespaces }}"
        key: "{{ [image, image_file.stat.checksum, namespaces] | to_json | hash('sha256') }}"
        verify: true
        label: provision
        socket: "{{ reachd_socket | default(omit) }}"
      register: result

    - name: Say how the data moved
      ansible.builtin.debug:
        msg: >-
          job {{ result.job.id }}: {{ result.job.bytes_device | human_readable }} by the device,
          {{ result.job.bytes_host | human_readable }} through the host
      when: result.job is defined
