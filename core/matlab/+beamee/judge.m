function report = judge(solver, varargin)
% JUDGE  Run your solver on a bank of cases, and judge its answers.
%   report = beamee.judge(@my_solver) uses the 28 shipped cases; beamee.answer says what my_solver
%   gets and returns.
%   report = beamee.judge(@my_solver, 'bank', 'paper', 'accuracy', 1e-3, 'plot', 'mine.png') takes
%   the options of `beamee bank judge`. Among them are 'objective' and 'constraints', as for
%   beamee.solve.
%
%   With 'answers', FOLDER the answers are kept there, so that a run which was stopped can resume.
%   'resume', 'skip' and 'progress' are as for beamee.answer.
%
%   report is a struct with ok, counts, mean_shortfall, median_shortfall, p95_shortfall,
%   worst_shortfall, verdicts and text. With no output, the text is printed. It is a summary, unless
%   you add 'all', true.
[folder, cleanup] = beamee.internal.scratch(); %#ok<ASGLU>
options = beamee.internal.options(varargin);
answers = fullfile(folder, 'answers');
if isfield(options, 'answers')
    answers = char(options.answers);
    options = rmfield(options, 'answers');
elseif any(isfield(options, {'resume', 'skip'}))
    error('beamee:input', 'resume and skip need a folder that keeps the answers: add ''answers''');
end
for_answer = {};
for name = {'resume', 'skip', 'progress'}
    if isfield(options, name{1})
        for_answer = [for_answer, name, {options.(name{1})}]; %#ok<AGROW>
        options = rmfield(options, name{1});
    end
end
words = beamee.internal.flags(folder, options);
names_bank = strncmp(words, '--bank=', 7);
names_aim = strncmp(words, '--objective=', 12) | strncmp(words, '--constraints=', 14);
bank = fullfile(folder, 'bank');
if any(names_aim)                              % Your solver gets cases that name the objective.
    beamee.internal.command(folder, [{'bank', 'export', bank}, words(names_bank | names_aim)]);
    words = [words(~names_bank), {['--bank=' bank]}];
elseif isfield(options, 'bank') && ~isempty(beamee.internal.cases(char(options.bank)))
    bank = char(options.bank);
else                                           % a shipped suite, labels, or another format
    beamee.internal.command(folder, [{'bank', 'export', bank}, words(names_bank)]);
end
beamee.answer(solver, bank, answers, for_answer{:});
report = beamee.internal.command(folder, [{'bank', 'judge', answers}, words]);
if nargout == 0
    disp(report.text);
    clear report
end
end
