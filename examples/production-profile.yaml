# A first profile for a production installation, with the key names that the checklist suggests.
# It leaves the reader's EMV configuration alone: that comes from your acquirer. docs/profiles.md describes each field.
name: vending

hostKey: host-a # your own key, which the reader trusts afterwards
acceptHostKeys: [factory] # the key that it arrives with

output: dukpt-tdes
dukpt:
  slot1: bdk-a # docs/security.md says why a second BDK, as slot2, is better
sessionId: random

settings:
  clock: UTC
  encryptedOutput: true
