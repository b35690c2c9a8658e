"""The TLVs of an echo request, bent as a send_echo command asks."""

from commands import Command
from fec import Fec, parse_fec
from packets import PAD_COPY, PAD_DROP, TlvType, tlv

TLV_KEYS = {
    "fec", "fec_length", "fec_sub_tlvs", "fec_stack_length", "discriminator",
    "discriminator_length", "pad", "pad_length", "reply_tos", "tlvs",
}  # fmt: skip


def request_tlvs(fec: Fec, command: Command, more: bytes = b"") -> bytes:
    data = _fec_stack(fec, command)
    if "discriminator" in command:
        size = command.number("discriminator_length", 8, 4)
        value = command.number("discriminator", 32).to_bytes(4, "big")
        data += tlv(TlvType.DISCRIMINATOR, value.ljust(size, b"\0")[:size])
    if "reply_tos" in command:
        data += tlv(TlvType.REPLY_TOS, bytes([command.number("reply_tos", 8), 0, 0, 0]))
    if "pad" in command:
        action = PAD_COPY if command.text("pad", among=("copy", "drop")) == "copy" else PAD_DROP
        size = command.number("pad_length", 16, 8)
        data += tlv(TlvType.PAD, bytes([action]).ljust(size, b"\xa5")[:size])
    return data + more + _literal(command.objects("tlvs"))


def _fec_stack(fec: Fec, command: Command) -> bytes:
    text = command.text("fec", "")
    stack = _literal(command.objects("fec_sub_tlvs"))
    if text == "none":
        return b""
    if text != "empty":
        fec = parse_fec(text) if text else fec
        stack = tlv(fec.kind, fec.value, command.optional("fec_length", 16)) + stack
    return tlv(TlvType.FEC_STACK, stack, command.optional("fec_stack_length", 16))


def _literal(items: list[Command]) -> bytes:
    data = b""
    for item in items:
        item.allow({"type", "value", "length", "padded"})
        value = bytes.fromhex(item.text("value", ""))
        padded = bool(item.number("padded", 1, 1))
        data += tlv(item.number("type", 16), value, item.optional("length", 16), padded)
    return data
