//! Encodes the BPF instructions that the filter uses (RFC 9669), and resolves its jumps.

use std::os::fd::RawFd;

use super::bpf::Instruction;

const LOAD_WIDE: u8 = 0x18;
const LOAD: u8 = 0x61;
const STORE: u8 = 0x63;
const ADD: u8 = 0x07;
const AND: u8 = 0x57;
const MOVE: u8 = 0xb7;
const JUMP: u8 = 0x05;
const CALL: u8 = 0x85;
const EXIT: u8 = 0x95;
/// The second operand is a register, and not the immediate.
const FROM_REGISTER: u8 = 0x08;

/// `R0` is a result. `R1` to `R5` are arguments, which a call destroys.
#[derive(Clone, Copy)]
pub enum Register {
    R0,
    R1,
    R2,
    R3,
    R4,
    R5,
    R6,
    R7,
    Stack = 10,
}

#[derive(Clone, Copy)]
pub enum Width {
    Word = 0x00,
    Half = 0x08,
    Byte = 0x10,
}

#[derive(Clone, Copy)]
pub enum Condition {
    Equal = 0x10,
    Above = 0x20,
    HasAnyOf = 0x40,
    NotEqual = 0x50,
}

#[derive(Clone, Copy)]
pub struct Label(usize);

#[derive(Default)]
pub struct Assembler {
    instructions: Vec<Instruction>,
    /// For each label, the instruction that it stands before.
    places: Vec<Option<usize>>,
    jumps: Vec<(usize, Label)>,
}

impl Assembler {
    pub fn new_label(&mut self) -> Label {
        self.places.push(None);
        Label(self.places.len() - 1)
    }

    pub fn place(&mut self, label: Label) -> &mut Self {
        self.places[label.0] = Some(self.instructions.len());
        self
    }

    pub fn set(&mut self, to: Register, value: i32) -> &mut Self {
        self.push(MOVE, to, Register::R0, 0, value)
    }

    pub fn set_map(&mut self, to: Register, map: RawFd) -> &mut Self {
        // It fills two instructions, and a source of 1 says that the value is a map's descriptor.
        self.push(LOAD_WIDE, to, Register::R1, 0, map).push(0, Register::R0, Register::R0, 0, 0)
    }

    pub fn copy(&mut self, to: Register, from: Register) -> &mut Self {
        self.push(MOVE | FROM_REGISTER, to, from, 0, 0)
    }

    pub fn add(&mut self, to: Register, value: i32) -> &mut Self {
        self.push(ADD, to, Register::R0, 0, value)
    }

    pub fn and(&mut self, to: Register, mask: i32) -> &mut Self {
        self.push(AND, to, Register::R0, 0, mask)
    }

    pub fn load(&mut self, width: Width, to: Register, base: Register, offset: i16) -> &mut Self {
        self.push(LOAD | width as u8, to, base, offset, 0)
    }

    pub fn store(&mut self, width: Width, base: Register, offset: i16, from: Register) -> &mut Self {
        self.push(STORE | width as u8, base, from, offset, 0)
    }

    pub fn jump(&mut self, to: Label) -> &mut Self {
        self.push(JUMP, Register::R0, Register::R0, 0, 0).set_jump_target(to)
    }

    pub fn jump_if(&mut self, left: Register, is: Condition, right: i32, to: Label) -> &mut Self {
        self.push(JUMP | is as u8, left, Register::R0, 0, right).set_jump_target(to)
    }

    pub fn jump_if_register(
        &mut self,
        left: Register,
        is: Condition,
        right: Register,
        to: Label,
    ) -> &mut Self {
        self.push(JUMP | is as u8 | FROM_REGISTER, left, right, 0, 0).set_jump_target(to)
    }

    pub fn call(&mut self, helper: i32) -> &mut Self {
        self.push(CALL, Register::R0, Register::R0, 0, helper)
    }

    pub fn exit(&mut self) -> &mut Self {
        self.push(EXIT, Register::R0, Register::R0, 0, 0)
    }

    pub fn finish(mut self) -> Vec<Instruction> {
        for (at, Label(label)) in self.jumps {
            let place = self.places[label].expect("every label is placed");
            self.instructions[at].offset = place as i16 - (at as i16 + 1);
        }
        self.instructions
    }

    fn push(&mut self, opcode: u8, to: Register, from: Register, offset: i16, immediate: i32) -> &mut Self {
        let registers = (from as u8) << 4 | to as u8;
        self.instructions.push(Instruction { opcode, registers, offset, immediate });
        self
    }

    fn set_jump_target(&mut self, to: Label) -> &mut Self {
        self.jumps.push((self.instructions.len() - 1, to));
        self
    }
}
