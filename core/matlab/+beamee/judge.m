function report = judge(solver, varargin)
% JUDGE  Run your solver on a bank of cases, and judge its answers.
%   report = beamee.judge(@my_solver) uses the 28 shipped cases; beamee.answer says what my_solver
%   gets and returns.
%   report = beamee.judge(@my_solver, 'bank', 'paper', 'accuracy', 1e-3, 'plot', 'mine.png') takes
%   the options of `beamee bank judge`. Among them are 'objective' and 'constraints', as for
%   beamee.solve.
%
%   report is a struct with ok, counts, verdicts and text. With no output, the text is printed.
[folder, cleanup] = beamee.internal.scratch(); %#ok<ASGLU>
options = beamee.internal.options(varargin);
words = beamee.internal.flags(folder, options);
names_bank = strncmp(words, '--bank=', 7);
names_aim = strncmp(words, '--objective=', 12) | strncmp(words, '--constraints=', 14);
bank = fullfile(folder, 'bank');
if any(names_aim)                              % Your solver gets cases that name the objective.
    beamee.internal.command(folder, [{'bank', 'export', bank}, words(names_bank | names_aim)]);
    words = [words(~names_bank), {['--bank=' bank]}];
elseif isfield(options, 'bank') && ~isempty(beamee.internal.cases(char(options.bank)))
    bank = char(options.bank);
else                                           % a shipped suite, or a bank in another format
    beamee.internal.command(folder, [{'bank', 'export', bank}, words(names_bank)]);
end
answers = fullfile(folder, 'answers');
beamee.answer(solver, bank, answers);
report = beamee.internal.command(folder, [{'bank', 'judge', answers}, words]);
if nargout == 0
    disp(report.text);
    clear report
end
end
