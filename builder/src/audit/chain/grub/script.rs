//! Parses GRUB's script language (the GRUB manual, "Shell-like scripting").

use std::iter::Peekable;
use std::rc::Rc;
use std::str::Chars;

const MAX_NESTING: usize = 32;

/// A piece of a word.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Part {
    Plain(String),
    Quoted(String),
    /// A variable's name. Outside quotes, its value is split at white space.
    Variable {
        name: String,
        is_quoted: bool,
    },
}

pub(super) type Word = Vec<Part>;
pub(super) type Block = Rc<[Statement]>;

#[derive(Debug, PartialEq)]
pub(super) enum Statement {
    /// A command's words, and the block in braces that `menuentry` and `submenu` take.
    Command(Vec<Word>, Option<Block>),
    /// Each condition with its block. That of `else` is empty.
    If(Vec<(Block, Block)>),
    For(String, Vec<Word>, Block),
    /// A `while` loop, or with `until` one that runs as long as its condition fails.
    Loop {
        until: bool,
        condition: Block,
        body: Block,
    },
    Function(String, Block),
}

#[derive(Debug, PartialEq)]
enum Token {
    Word(Word),
    Open,
    Close,
    /// The end of a line, or a semicolon.
    Separator,
}

/// Parses a whole script. The error gives the line and the fault.
pub(super) fn parse(text: &str) -> Result<Block, String> {
    let text = text.replace('\r', "");
    let mut lexer = Lexer { rest: text.chars().peekable(), line: 1 };
    let mut tokens = Vec::new();
    while let Some(token) =
        lexer.token().map_err(|fault| format!("line {}: {fault}", lexer.line))?
    {
        tokens.push((lexer.line, token));
    }
    let mut parser = Parser { tokens: tokens.into_iter().peekable(), line: 1 };
    let parsed = parser.block(&[], 0).and_then(|block| match parser.next() {
        None => Ok(block),
        Some(_) => Err("a brace closes nothing"),
    });
    parsed.map_err(|fault| format!("line {}: {fault}", parser.line))
}

type Parsed<T> = Result<T, &'static str>;

struct Lexer<'a> {
    rest: Peekable<Chars<'a>>,
    line: usize,
}

impl Lexer<'_> {
    fn take(&mut self) -> Parsed<char> {
        let next = self.rest.next().ok_or("a quote or an escape is not closed")?;
        self.line += usize::from(next == '\n');
        Ok(next)
    }

    fn token(&mut self) -> Parsed<Option<Token>> {
        loop {
            let token = match self.rest.peek() {
                None => return Ok(None),
                Some(' ' | '\t') => None,
                Some('#') => {
                    while self.rest.next_if(|next| *next != '\n').is_some() {}
                    continue;
                }
                Some('\n' | ';') => Some(Token::Separator),
                Some('{') => Some(Token::Open),
                Some('}') => Some(Token::Close),
                Some('|' | '&' | '<' | '>') => return Err("GRUB has no pipes or redirections"),
                Some(_) => match self.word()? {
                    word if word.is_empty() => continue,
                    word => return Ok(Some(Token::Word(word))),
                },
            };
            self.take()?;
            if token.is_some() {
                return Ok(token);
            }
        }
    }

    fn word(&mut self) -> Parsed<Word> {
        let mut word = Word::new();
        while self.rest.peek().is_some_and(|next| !" \t\n;{}|&<>".contains(*next)) {
            match self.take()? {
                '\\' => match self.take()? {
                    '\n' => {}
                    escaped => word.push(Part::Quoted(escaped.into())),
                },
                '\'' => {
                    let mut text = String::new();
                    while self.rest.next_if_eq(&'\'').is_none() {
                        text.push(self.take()?);
                    }
                    word.push(Part::Quoted(text));
                }
                '"' => self.double_quoted(&mut word)?,
                // `$"text"` asks for a translation of the text.
                '$' if self.rest.peek() == Some(&'"') => {}
                '$' => word.push(Part::Variable { name: self.name()?, is_quoted: false }),
                plain => match word.last_mut() {
                    Some(Part::Plain(text)) => text.push(plain),
                    _ => word.push(Part::Plain(plain.into())),
                },
            }
        }
        Ok(word)
    }

    fn double_quoted(&mut self, word: &mut Word) -> Parsed<()> {
        let mut text = String::new();
        loop {
            match self.take()? {
                '"' => break,
                '\\' => match self.take()? {
                    '\n' => {}
                    escaped @ ('$' | '"' | '\\') => text.push(escaped),
                    other => text.extend(['\\', other]),
                },
                '$' => {
                    word.push(Part::Quoted(std::mem::take(&mut text)));
                    word.push(Part::Variable { name: self.name()?, is_quoted: true });
                }
                other => text.push(other),
            }
        }
        word.push(Part::Quoted(text));
        Ok(())
    }

    /// Reads the name after a dollar sign.
    fn name(&mut self) -> Parsed<String> {
        let is_braced = self.rest.next_if_eq(&'{').is_some();
        let is_number = self.rest.peek().is_some_and(char::is_ascii_digit);
        let fits = |next: &char| {
            next.is_ascii_digit() || (!is_number && (next.is_ascii_alphabetic() || *next == '_'))
        };
        let name: String = match self.rest.next_if(|next| "?#*@".contains(*next)) {
            Some(sign) => sign.into(),
            None => std::iter::from_fn(|| self.rest.next_if(fits)).collect(),
        };
        if name.is_empty() || (is_braced && self.rest.next_if_eq(&'}').is_none()) {
            return Err("a dollar sign starts no variable");
        }
        Ok(name)
    }
}

struct Parser {
    tokens: Peekable<std::vec::IntoIter<(usize, Token)>>,
    line: usize,
}

impl Parser {
    fn next(&mut self) -> Option<Token> {
        let (line, token) = self.tokens.next()?;
        self.line = line;
        Some(token)
    }

    fn accept(&mut self, wanted: &Token) -> bool {
        self.tokens.peek().is_some_and(|(_, token)| token == wanted) && self.next().is_some()
    }

    /// The next word, if it has no quotes or variables and so can be a keyword.
    fn keyword(&mut self) -> Option<&str> {
        match self.tokens.peek() {
            Some((_, Token::Word(word))) => match &word[..] {
                [Part::Plain(text)] => Some(text),
                _ => None,
            },
            _ => None,
        }
    }

    fn take_keyword(&mut self) -> Parsed<String> {
        let keyword = self.keyword().map(str::to_owned).ok_or("a keyword or a name is missing")?;
        self.next();
        Ok(keyword)
    }

    fn words(&mut self) -> Vec<Word> {
        let mut words = Vec::new();
        while let Some((_, Token::Word(word))) =
            self.tokens.next_if(|(_, token)| matches!(token, Token::Word(_)))
        {
            words.push(word);
        }
        words
    }

    /// Reads statements up to one of the keywords `ends`, a closing brace or the end of the script.
    fn block(&mut self, ends: &[&str], depth: usize) -> Parsed<Block> {
        if depth > MAX_NESTING {
            return Err("blocks are nested too deeply");
        }
        let mut statements = Vec::new();
        loop {
            while self.accept(&Token::Separator) {}
            let is_at_end = matches!(self.tokens.peek(), None | Some((_, Token::Close)));
            if is_at_end || self.keyword().is_some_and(|keyword| ends.contains(&keyword)) {
                return Ok(statements.into());
            }
            statements.push(self.statement(depth + 1)?);
        }
    }

    /// Reads a block that is not empty, and the keyword that ends it.
    fn block_until(&mut self, ends: &[&str], depth: usize) -> Parsed<(Block, String)> {
        let block = self.block(ends, depth)?;
        let end = self.take_keyword()?;
        if block.is_empty() { Err("a block is empty") } else { Ok((block, end)) }
    }

    /// Reads the rest of a block whose opening brace has been read.
    fn braced(&mut self, depth: usize) -> Parsed<Block> {
        let block = self.block(&[], depth)?;
        if self.accept(&Token::Close) { Ok(block) } else { Err("a brace is not closed") }
    }

    fn statement(&mut self, depth: usize) -> Parsed<Statement> {
        let keyword = match self.keyword() {
            Some("then" | "elif" | "else" | "fi" | "do" | "done") => {
                return Err("a keyword is out of place");
            }
            Some("if" | "for" | "while" | "until" | "function") => self.take_keyword()?,
            _ => {
                let words = self.words();
                let block =
                    if self.accept(&Token::Open) { Some(self.braced(depth)?) } else { None };
                return if words.is_empty() {
                    Err("a block has no command")
                } else {
                    Ok(Statement::Command(words, block))
                };
            }
        };
        Ok(match &*keyword {
            "if" => {
                let (mut branches, mut next) = (Vec::new(), keyword);
                while next != "fi" {
                    let is_last = next == "else";
                    let condition = if is_last {
                        Block::default()
                    } else {
                        self.block_until(&["then"], depth)?.0
                    };
                    let (body, end) = self.block_until(
                        if is_last { &["fi"] } else { &["elif", "else", "fi"] },
                        depth,
                    )?;
                    branches.push((condition, body));
                    next = end;
                }
                Statement::If(branches)
            }
            "for" => {
                let (name, second, words) =
                    (self.take_keyword()?, self.take_keyword()?, self.words());
                while self.accept(&Token::Separator) {}
                if second != "in" || self.take_keyword()? != "do" {
                    return Err("a for loop lacks `in` or `do`");
                }
                Statement::For(name, words, self.block_until(&["done"], depth)?.0)
            }
            "function" => {
                let name = self.take_keyword()?;
                while self.accept(&Token::Separator) {}
                if !self.accept(&Token::Open) {
                    return Err("a function has no body");
                }
                Statement::Function(name, self.braced(depth)?)
            }
            _ => {
                let (condition, _) = self.block_until(&["do"], depth)?;
                Statement::Loop {
                    until: keyword == "until",
                    condition,
                    body: self.block_until(&["done"], depth)?.0,
                }
            }
        })
    }
}
